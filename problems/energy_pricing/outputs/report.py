"""One self-contained HTML page about a tariff."""

import base64
import io
import math
import warnings
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from bilevel.toolkit import replacing

from ..accounting.accounts import Accounts, change
from . import figures, loads
from .sections import price_table, tariff_table, winners
from .timeline import Timeline

_WORTH = {
    "worth_of_net_cost_point": ("net-cost allowance", "net_cost_allowance"),
    "worth_of_equity_point": ("equity ratio", "equity_ratio"),
    "worth_of_band_point": ("price band", "price_band"),
}


def write_report(path: Path, tariff: Accounts) -> Path:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(amount=amount, change=change)
    template = environment.from_string((files(__package__) / "templates" / "report.html").read_text(encoding="utf-8"))
    details = tariff.result.details if tariff.result else {}
    drawn = {
        "prices": figures.prices(tariff),
        "load": loads.load(tariff),
        "shift": figures.load_shift(tariff),
        "revenue": figures.compared_revenue({"this tariff": tariff}),
    }
    if Timeline(tariff.market).is_long:
        drawn["calendars"] = figures.price_calendars(tariff)
    page = template.render(
        tariff=tariff,
        today=tariff.today,
        result=tariff.result,
        details=details,
        peak_period=tariff.market.periods[int(tariff.total_load.argmax())],
        blocks=tariff_table(tariff),
        prices=price_table(tariff),
        **winners(tariff),
        worth=[(rule, tariff.policy[name], details[key]) for key, (rule, name) in _WORTH.items() if key in details],
        worth_by_class=details.get("worth_of_net_cost_point_by_class", {}),
        images={name: base64.b64encode(png(figure)).decode() for name, figure in drawn.items()},
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def write_png(path: Path, figure: Figure) -> Path:
    with replacing(path) as draft:
        draft.write_bytes(png(figure))
    return path


def amount(value: float) -> str:
    if not math.isfinite(value):
        return "not known"
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.3g}"
