"""Types of event that trigger one another, and features of each event, on top of a fitted model.

intensity_k = background_k + sum over parents j and kernels a, b of
              mass[j, a, b] * pair[type_j, k, a, b] * each feature's factor[class_j, a, b]

The masses are the model's own. The sum over types k has the same form, so its integrals stand.
"""
