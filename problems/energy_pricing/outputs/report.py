"""One self-contained HTML page about a tariff, for a reader who will not run anything."""

import base64
import io
import warnings
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from bilevel.toolkit import replacing

from ..accounting.accounts import Accounts, agree_on_outcome, change, percent
from ..accounting.stress import largest_bill_rise
from . import figures, loads, sections, wording
from .timeline import Timeline


def write_report(path: Path, tariff: Accounts) -> Path:
    """Writes the page. Its figures are those of the prices alone; the solver's plan is shown beside them."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(change=change, percent=percent, amount=wording.amount, money=wording.money)
    environment.filters.update(quantity=wording.quantity)
    template = environment.from_string((files(__package__) / "templates" / "report.html").read_text(encoding="utf-8"))
    alone = wording.with_plain_names(tariff.on_prices_alone)
    market, timeline = alone.market, Timeline(alone.market)
    drawn = {"load": loads.load(alone), "prices": figures.prices(alone)}
    drawn |= {"shift": figures.load_shift(alone), "revenue": figures.compared_revenue({"this tariff": alone})}
    if timeline.is_long and not sections.has_only_blocks(market):
        drawn["calendars"] = figures.price_calendars(alone)
    if timeline.is_long and loads.active_devices(alone):
        drawn["devices"] = loads.device_calendars(alone)
    page = template.render(
        tariff=alone,
        plan=tariff,
        today=alone.today,
        market=market,
        units=market.units,
        period=timeline.period_name,
        days=len(timeline.days) if timeline.is_long else None,
        result=tariff.result,
        has_ties=tariff.worst_case is not None and not agree_on_outcome(tariff.worst_case, alone),
        peak_period=market.periods[int(alone.total_load.argmax())],
        rise=largest_bill_rise(alone),
        rise_unchanged=largest_bill_rise(alone, responding=False),
        broken=wording.broken_rules(tariff.on_prices_alone).values(),
        blocks=sections.tariff_table(alone),
        prices=sections.price_table(alone),
        stress=sections.stress_table(alone),
        fall=wording.fall_in_use(alone),
        rules=wording.rules(alone),
        worth=sections.worth_table(tariff),
        **sections.winners(alone),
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
