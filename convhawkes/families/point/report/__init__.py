"""The pictures and checks of a point process. Start with `point_report`."""
