"""The page that `setup` writes: for each part its evidence, its Weibull plot, its rule and what that saves."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape

from wearwatch.pages import document, faint, table, tiles
from wearwatch.setup.parts import Part, spell_age
from wearwatch.setup.plant import Plant

PAGE = "plan.html"


def spell_limit(part: Part, limit: float | None) -> str:
    if limit is not None:
        return spell_age(limit, part.table.model["time_unit"])
    return "run to failure" if part.is_known else "too few failures"


def summary(plant: Plant) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each part."""
    header = ["part", "assets", "failures", "replace at", f"saves {plant.saving_period[1]}"]
    if plant.earlier_limits:
        header.insert(3, "was")
    rows = []
    for part in plant.parts:
        limits = [spell_limit(part, part.replace_at)]
        if part.replace_at and part.hardly_pays:
            limits[0] += ", which hardly pays"
        if plant.earlier_limits:
            is_new = part.name not in plant.earlier_limits
            limits.insert(0, "new" if is_new else spell_limit(part, plant.earlier_limits[part.name]))
        rows.append(
            [part.name, f"{len(plant.assets_of(part)):,}", f"{part.failures:,}", *limits, _money(plant.saving_of(part))]
        )
    return header, rows


def page(plant: Plant) -> str:
    header, rows = summary(plant)
    header = [title.capitalize() for title in header]
    headline = {
        header[-1]: _money(sum(map(plant.saving_of, plant.parts))),
        "Parts": f"{len(plant.parts):,}",
        "Assets": f"{len(plant.assets):,}",
        "Past their limit": f"{sum(_overdue(plant, part) for part in plant.parts):,}",
    }
    parts = [
        tiles(headline),
        faint(
            "A saving is an estimate, at the costs that you gave. It is over running every part to failure, so if you "
            "already replace some parts early, you will gain less."
        ),
        table(header, rows, numbers=header[1:]),
        *(f"<p><b>Note.</b> {escape(warning)}</p>" for warning in plant.warnings),
        *("\n".join(_section(plant, part)) for part in plant.parts),
    ]
    if plant.account:
        parts += ["<h2>How the export was read</h2>", *map(faint, str(plant.account).splitlines())]
    return document(f"When to replace: {plant.folder.resolve().name}", parts)


def _section(plant: Plant, part: Part) -> Iterator[str]:
    model = part.table.model
    yield f"<section><h2>{escape(part.name)}</h2><p><b>{escape(part.rule)}</b></p>"
    yield from (f"<p>{escape(remark)}</p>" for remark in part.remarks)
    if part.replace_at:
        yield (
            f"<p>It saves {_money(plant.saving_of(part))} {plant.saving_period[1]} on {len(plant.assets_of(part)):,} "
            f"assets. {part.table.result['chance_of_failure']:.0%} of the parts would still fail first.</p>"
        )
    planned = _money(model["replacement_cost"])
    failure = _money(model["failure_cost"])
    evidence = f"The evidence is {part.lives:,} lives, of which {part.failures:,} ended in failure."
    if part.intervals and part.changes:
        shapes, scales = part.intervals["shape"], [spell_age(end, None) for end in part.intervals["scale"]]
        evidence += (
            f" The shape is {model['shape']:.3g} (95%: {shapes[0]:.3g} to {shapes[1]:.3g}); above 1, a part wears out."
            f" Left alone, 63% fail by {spell_age(model['scale'], model['time_unit'])} ({scales[0]} to {scales[1]})."
        )
    yield faint(f"{evidence} Planned work costs {planned}, and a failure {failure}.")
    if part.picture:
        source = f"data:image/png;base64,{b64encode(part.picture).decode()}"
        yield f'<img alt="The Weibull plot of {escape(part.name)}" src="{source}">'
    yield "</section>"


def _overdue(plant: Plant, part: Part) -> int:
    limit = part.replace_at
    return sum(asset.age is not None and asset.age >= limit for asset in plant.assets_of(part)) if limit else 0


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 or not amount else f"{amount:.3g}"
