import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccilc_control.io.paths import read_path

pytestmark = pytest.mark.filterwarnings("ignore:part")

PAGE = 'width="100mm" height="100mm" viewBox="0 0 100 100"'
RECT = '<rect width="10" height="20"/>'
INKSCAPE = 'xmlns:i="http://www.inkscape.org/namespaces/inkscape" i:version='


@pytest.fixture
def read(tmp_path):
    def read(body, page=PAGE, head="", **options):
        file = tmp_path / "part.svg"
        file.write_text(f'{head}<svg xmlns="http://www.w3.org/2000/svg" {page}>{body}</svg>')
        return read_path(file, **options)

    return read


def box(stroke):
    return np.concatenate([stroke.min(axis=1), stroke.max(axis=1)]) * 1e3


@pytest.mark.parametrize(
    ("page", "options", "mm", "assumed"),
    [
        (PAGE, {}, 1, False),
        ('width="2in" viewBox="5 5 100 50"', {}, 0.508, False),
        ('width="10cm" height="5cm" viewBox="0 0 100 100"', {}, 0.5, False),
        ('width="100mm" height="100mm"', {}, 25.4 / 96, True),
        ('width="100%" height="100%" viewBox="0 0 24 24"', {}, 25.4 / 96, True),
        ("", {}, 25.4 / 96, True),
        (f'width="90" height="90" {INKSCAPE}"0.48.4"', {}, 25.4 / 90, True),
        ('width="9px"', {"head": "<!-- Generator: Adobe Illustrator 15 -->"}, 25.4 / 72, True),
        ('width="48" height="48" viewBox="0 0 24 24"', {"units": "mm"}, 1, False),
    ],
)
def test_scale(read, page, options, mm, assumed):
    path = read(RECT, page, **options)
    assert_allclose(np.ptp(path.strokes[0], axis=1) * 1e3, [10 * mm, 20 * mm], rtol=1e-12)
    assert bool(path.notes) == assumed


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (RECT, [0, 80, 10, 100]),
        ('<rect x="5%" width="10" height="20" rx="50"/>', [5, 80, 15, 100]),
        (f'<g transform="translate(50,10) rotate(90)">{RECT}</g>', [30, 80, 50, 90]),
        (f'<g transform="rotate(180 10 10)"><a>{RECT}</a></g>', [10, 80, 20, 100]),
        ('<circle r="5" transform="skewX(45)"/>', [-(50**0.5), 95, 50**0.5, 105]),
        ('<ellipse rx="9" ry="1" transform="matrix(0 1 1 0 0 0)"/>', [-1, 91, 1, 109]),
        ('<path d="M0 0a5 5 0 0110 0"/>', [0, 100, 10, 105]),
        ('<path transform="scale(-1 1)" d="M0 0A1 1 0 0 0 10 0"/>', [-10, 95, 0, 100]),
        ('<path d="M0 0A10 5 90 0 1 0 20"/>', [0, 80, 5, 100]),
        ('<path d="M0 0A0 0 0 0 1 3 4"/>', [0, 96, 3, 100]),
        ('<path d="m.5.5 2-2L1. 1e1"/>', [0.5, 90, 2.5, 101.5]),
        ('<path d="M0 0Q5 10 10 0T20 0"/>', [0, 95, 20, 105]),
        ('<path d="M0 0C20 0 20 0 0 0"/>', [0, 100, 15, 100]),
        ('<path d="M0 0C0 0 5-9 10 0T20 0"/>', [0, 100, 20, 104]),
        ('<path d="M0 0Q5-10 10 0S20 0 20 0"/>', [0, 100, 20, 105]),
        ('<polygon points="1,1 5,1 5-3"/>', [1, 99, 5, 103]),
        (f'<defs><g id="a">{RECT}</g></defs><use href="#a" x="5"/>', [5, 80, 15, 100]),
        (
            f'<symbol id="a" viewBox="0 0 10 20">{RECT}</symbol>'
            '<use href="#a" x="1" width="5" height="10"/>',
            [1, 90, 6, 100],
        ),
        (f'<svg x="5" width="40" height="40" viewBox="0 0 10 20">{RECT}</svg>', [15, 60, 35, 100]),
        (f"<switch><foreignObject requiredExtensions='a'/>{RECT}{RECT}</switch>", [0, 80, 10, 100]),
    ],
)
def test_shapes_are_placed_with_y_up(read, body, expected):
    (stroke,) = read(body).strokes
    assert_allclose(box(stroke), expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_cubics_are_within_the_tolerance(read, seed):
    control = np.random.default_rng(seed).uniform(0, 30, (4, 2))
    (stroke,) = read('<path d="M{},{}C{},{} {},{} {},{}"/>'.format(*control.flat)).strokes
    t = np.linspace(0, 1, 2001)[:, None]
    x, y = (np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ control).T
    vertices = stroke[0] + 1j * stroke[1]
    offsets = 1e-3 * (x + 1j * (100 - y))[:, None] - vertices[:-1]
    edges = np.diff(vertices)
    assert np.abs(offsets - (offsets / edges).real.clip(0, 1) * edges).min(axis=1).max() <= 1e-6


def test_subpaths_are_separate_strokes(read):
    first, second = read('<path d="M0 0h5v5z m10 0h1"/>').strokes
    assert_allclose(first * 1e3, [[0, 5, 5, 0], [100, 100, 95, 100]])
    assert_allclose(second[0] * 1e3, [10, 11])


def test_what_is_not_drawn_is_left_out(read):
    path = read(
        f'<g class="off">{RECT}</g><g visibility="hidden">{RECT}</g><text>a</text>{RECT}'
        f"<marker>{RECT}</marker><clipPath>{RECT}</clipPath><symbol>{RECT}</symbol>"
        "<style>.b, g.off { display: none }</style>"
    )
    assert len(path.strokes) == 1
    assert "2 hidden, 1 text" in path.notes[0]


def test_plain_entities_are_read(read):
    path = read('<line x2="&w;"/>', head='<!DOCTYPE svg [<!ENTITY w "7">]>')
    assert_allclose(path.strokes[0][0], [0, 7e-3])


CLONES = "".join(f'<g id="a{i + 1}">' + f'<use href="#a{i}"/>' * 10 + "</g>" for i in range(12))


@pytest.mark.parametrize(
    ("body", "head", "message"),
    [
        (RECT, '<!DOCTYPE svg [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>', "entity 'b'"),
        (RECT, '<!DOCTYPE svg [<!ENTITY a SYSTEM "other.txt">]>', "entity 'a'"),
        (f'<line id="a0" x2="1"/>{CLONES}', "", "200,000 elements"),
        (f'<path id="a" d="M0 0{"h1" * 10**5}"/>' + '<use href="#a"/>' * 99, "", "200,000"),
        ('<g id="a"><use href="#a"/></g>', "", "refers to itself"),
        ('<use href="other.svg#a"/>', "", "not in the file"),
        ("<g>" * 100 + "</g>" * 100, "", "64 deep"),
        ("<g>", "", "XML is damaged"),
        ("<text>a</text>", "", "only 1 text"),
        ('<path d="M0 0L1 1LNaN 2"/>', "", "stray"),
        ('<path d="M0 0L1 1L5"/>', "", "lacks a number"),
        ('<path d="M0 0L1 1C1 2 3 4"/>', "", "lacks a number"),
        ('<path d="M0 0L1 1Z 3 4L5 5"/>', "", "path data"),
        ('<path d="M0 0L1 1A1 1 0 2 1 3 3L5 5"/>', "", "path data"),
        ('<line x2="1e999"/>', "", "line"),
        ('<line x2="1" transform="spin(3)"/>', "", "transform"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read, body, head, message):
    with pytest.raises(ValueError, match=message):
        read(body, head=head)


@pytest.mark.parametrize(
    ("body", "count"),
    [
        (RECT + '<path d="M0 0h24v24H0z" fill="none"/>', 1),
        (RECT + f'<g opacity="0.0">{RECT}</g>', 1),
        (f'<style>.a{{fill:none}}</style>{RECT}<g class="a">{RECT}</g>', 1),
        (f'{RECT}<g stroke="red"><g fill="none">{RECT}</g></g>', 2),
        (f'<style>g rect{{stroke:red}}</style>{RECT}<g fill="none">{RECT}</g>', 2),
        (f'<g fill="none">{RECT}{RECT}</g>', 2),
    ],
)
def test_shapes_that_nobody_sees_are_left_out(read, body, count):
    path = read(body)
    assert (len(path.strokes), len(path.notes)) == (count, 2 - count)


def test_a_background_is_noted(read):
    assert "as large as the page" in read('<rect width="100%" height="100"/>' + RECT).notes[0]


def test_transform_about_the_shape_is_refused(read):
    with pytest.raises(ValueError, match="transform-box"):
        read('<path d="M5 5H9" style="transform:rotate(9deg);transform-box:fill-box"/>')


def length(path):
    return 1e3 * sum(np.linalg.norm(np.diff(stroke), axis=0).sum() for stroke in path.strokes)


def big(attributes=""):
    return f'<rect width="90" height="90" {attributes}/>'


@pytest.mark.parametrize(
    "body",
    [
        big('style="fill-opacity:0;stroke:none"'),
        big('fill="none" stroke="red" stroke-opacity="0%"'),
        big('fill="none" stroke="red" stroke-width="0px"'),
        big('fill="Transparent"'),
        big('fill="rgba(9, 9, 9, 0)"'),
        big('fill="#ff000000"'),
        big('color="transparent" fill="currentColor"'),
        big('fill="url(#missing)"'),
        '<linearGradient id="g"><stop stop-opacity="0"/></linearGradient>' + big('fill="url(#g)"'),
        big('style="DISPLAY: /* a; b */ None"'),
        big('visibility="collapse"'),
        big('transform="scale(1 0)"'),
        big('systemLanguage="zz"'),
        big('requiredExtensions="a"'),
        big('x="101"'),
        '<line x2="90" y2="9"/>',
        f'<g fill-opacity="0">{big()}</g>',
        f'<svg width="0">{big()}</svg>',
        f'<svg width="9" height="9"><g transform="translate(20)">{big()}</g></svg>',
        "<style>.a{display:none !important}</style>" + big('class="a" style="display:inline"'),
        f"<style>g > rect[width]:first-child{{opacity:0}}</style><g>{big()}</g>",
        "<style>@media screen{#a{display:none}} @media print{rect{display:none}}</style>"
        + big('id="a"'),
        '<clipPath id="c"/>' + big('clip-path="url(#c)"'),
        f'<mask id="m">{big()}</mask>' + big('mask="url(#m)"'),
        "<switch>" + big('systemLanguage="zz, de"') + "<g/>" + big() + "</switch>",
    ],
    ids=lambda value: value[-40:],
)
def test_every_way_to_be_invisible(read, body):
    assert length(read(body + RECT)) == pytest.approx(60)


@pytest.mark.parametrize(
    "body",
    [
        big('fill-opacity="0.01"'),
        big('fill="url(#missing) red"'),
        big('systemLanguage="de, en-GB"'),
        big('x="99"'),
        '<g visibility="hidden">' + big('visibility="visible"') + "</g>",
        "<style>#a{display:none}</style>" + big('id="a" style="display:inline"'),
        '<clipPath id="c">' + big('opacity="0"') + "</clipPath>" + big('clip-path="url(#c)"'),
    ],
    ids=lambda value: value[-40:],
)
def test_faint_shapes_are_kept(read, body):
    assert length(read(body + RECT)) == pytest.approx(420)


RING = "M10 0h30v20h-30z M20 5h10v10h-10z"


@pytest.mark.parametrize(
    ("clip", "spans"),
    [
        (f'<clipPath id="c"><path d="{RING}"/></clipPath>', [[40, 10]]),
        (
            f'<clipPath id="c" clip-rule="evenodd"><path d="{RING}"/></clipPath>',
            [[40, 30], [20, 10]],
        ),
        (f'<clipPath id="c" transform="translate(5)">{RECT}</clipPath>', [[15, 5]]),
        (f'<mask id="c"><g fill="#fff">{big()}</g>{RECT}</mask>', [[80, 10]]),
    ],
)
def test_lines_are_cut_in_their_own_direction(read, clip, spans):
    name = "mask" if "mask" in clip else "clip-path"
    path = read(f'{clip}<g {name}="url(#c)"><path d="M80 10H0" stroke="red"/></g>')
    assert_allclose([stroke[0] * 1e3 for stroke in path.strokes], spans)
    assert any("clips" in note for note in path.notes)


def test_a_clipped_fill_has_the_outline_of_what_shows(read):
    clip = '<clipPath id="c" clipPathUnits="objectBoundingBox"><circle r=".5"/></clipPath>'
    filled = read(clip + big('clip-path="url(#c)"'))
    assert length(filled) == pytest.approx(90 + 45 * np.pi / 2, abs=0.01)
    drawn = read(clip + big('clip-path="url(#c)" stroke="red"'))
    assert (len(drawn.strokes), length(drawn)) == (1, pytest.approx(90))


@pytest.mark.parametrize("content", ["<text>a</text>", big('clip-path="url(#c)"')])
def test_a_clip_that_cannot_be_applied_is_noted(read, content):
    path = read(f'<clipPath id="c">{content}</clipPath><g clip-path="url(#c)">{RECT}</g>')
    assert length(path) == pytest.approx(60)
    assert "not applied" in path.notes[0]


def test_an_odd_coordinate_is_dropped(read):
    assert length(read('<polyline points="0,0 10,0 10,10 5"/>')) == pytest.approx(20)
