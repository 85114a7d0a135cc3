"""The page's style sheet, light and dark."""

_LIGHT = ("#0b69c7", "#d95f02", "#14845c", "#b03fa0", "#9a7b00", "#d1304a", "#5b55d6", "#667085")
_DARK = ("#5fb0ff", "#ffa05c", "#4fd1a1", "#ee8fe0", "#e5c84a", "#ff7d8f", "#a9a5ff", "#aab3c2")


def _colours(palette: tuple[str, ...]) -> str:
    return "".join(f".c{index}{{--c:{colour}}}" for index, colour in enumerate(palette))


STYLE = f"""
:root{{color-scheme:light dark;--ink:#1b2230;--soft:#586174;--paper:#fff;--card:#f3f5f8;--rule:#dfe3ea}}
{_colours(_LIGHT)}
@media (prefers-color-scheme:dark){{
:root{{--ink:#e7eaf0;--soft:#a2abbb;--paper:#14171d;--card:#1f242d;--rule:#313845}}
{_colours(_DARK)}}}
*{{box-sizing:border-box}}
body{{max-width:62rem;margin:0 auto;padding:1rem 1rem 3rem;font:16px/1.45 system-ui,sans-serif;
color:var(--ink);background:var(--paper);overflow-wrap:break-word}}
h1{{margin:.5rem 0 0;font-size:1.6rem}}
h2{{margin:2rem 0 .5rem;font-size:1.15rem}}
p,small,dt{{color:var(--soft);font-weight:400}}
p{{margin:.3rem 0}}
dl{{display:grid;grid-template-columns:repeat(auto-fit,minmax(9.5rem,1fr));gap:.6rem;margin:1.2rem 0}}
dl div{{padding:.6rem .8rem;border-radius:.5rem;background:var(--card)}}
dt{{font-size:.85rem}}
dd{{margin:0;font-size:1.2rem;font-weight:600}}
.scroll{{overflow-x:auto}}
table{{width:100%;border-collapse:collapse;font-size:.9rem;font-variant-numeric:tabular-nums}}
th,td{{padding:.35rem .4rem;border-bottom:1px solid var(--rule);text-align:right}}
th{{color:var(--soft);font-weight:500;vertical-align:bottom}}
td{{white-space:nowrap}}
tr>:first-child{{min-width:6rem;padding-left:0;text-align:left;white-space:normal;overflow-wrap:anywhere}}
.ours td{{font-weight:700}}
figure{{margin:1.2rem 0;padding-bottom:1px;break-inside:avoid}}
figcaption{{font-weight:600}}
.legend{{display:flex;flex-wrap:wrap;gap:0 1rem;margin:0;padding:0;list-style:none;font-size:.85rem}}
.legend li{{overflow-wrap:anywhere}}
.legend li::before{{content:"";display:inline-block;width:1rem;height:3px;margin-right:.35rem;
vertical-align:middle;background:var(--c)}}
.plot{{position:relative;height:11rem;margin:.8rem 0 1.9rem 2.8rem}}
svg{{display:block;width:100%;height:100%;overflow:visible}}
path{{fill:none;vector-effect:non-scaling-stroke}}
.rule{{stroke:var(--rule)}}
.zero{{stroke:var(--soft)}}
.line{{stroke:var(--c);stroke-width:1.5;stroke-linejoin:round}}
.x,.y{{position:absolute;font-size:.75rem;color:var(--soft);white-space:nowrap}}
.y{{right:100%;padding-right:.4rem;transform:translateY(-50%)}}
.x{{top:100%;padding-top:.35rem;transform:translateX(-50%)}}
details{{border-bottom:1px solid var(--rule)}}
summary{{padding:.5rem 0;cursor:pointer}}
@media (max-width:34rem){{.line{{stroke-width:1}}table{{font-size:.8rem}}}}
"""
