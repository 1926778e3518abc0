"""Attribution: the probability that an unlabelled event belongs to each node."""
