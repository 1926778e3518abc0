"""The rows that race a yardstick, as a bar chart."""

from pathlib import Path

from convhawkes.plots.shades import BLUE
from convhawkes.plots.style import panels, save_figure
from scripts.benchmarks.measure import Row


def draw_speed_ups(rows: list[Row], path: Path) -> None:
    raced = sorted((row for row in rows if row.speed_up), key=lambda row: row.speed_up)
    figure, (axes,) = panels(1, size=(9, 1 + 0.45 * len(raced)))
    bars = axes.barh(range(len(raced)), [row.speed_up - 1 for row in raced], left=1, color=BLUE)
    axes.bar_label(bars, [f"{row.speed_up:,.0f}x" for row in raced], padding=3)
    labels = [f"{row.case}: {row.ours}\n{row.yardstick}".replace("`", "") for row in raced]
    axes.set_yticks(range(len(raced)), labels)
    axes.set(xscale="log", xlim=(1, 3 * raced[-1].speed_up), xlabel="times faster")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    figure.suptitle("convhawkes (first line) against a yardstick (second line)")
    save_figure(figure, path)
