"""The neural Hawkes model: a network reads each event's past, and reshapes its kernel.

mass[j, a, b] = multiscale's mass[j, a, b] * exp(shift[j, a, b])
shift[j] = network(inputs of event j and earlier ones), interpolated over rates a and widths b

A shift is known when its event occurs, so the intensity and compensator keep multiscale's closed
forms. Start with `model`. It passes the `inputs` through a `reader`, which runs one of the
`networks` on `windows` of the history; `mixture`, `likelihood` and `simulation` use the shifts.
"""
