import re
from pathlib import Path

import numpy as np
import pytest

from tests.scans import DWELL, MEGAHERTZ, amounts, noise, reconstruct, spectrum

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_example(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1], names)
    return names


def test_the_examples_write_a_scan_and_read_its_spectra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = amounts()[..., None, None] * spectrum() + 0.01 * noise((8, 6, 1, 256))
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, (0, 1)), axes=(0, 1)), (0, 1))
    run_example("input.md")["write_mrd"]("scan.h5", kspace, DWELL, MEGAHERTZ, (160, 120, 15))
    reconstruct("scan.h5", method="none").save("result")
    found = run_example("output.md")
    heights = found["spectra"].real[:, :, 0]
    assert found["ppm"][heights[1, 4].argmax()] == pytest.approx(2.01, abs=0.04)
    assert np.corrcoef(heights.max(axis=-1).ravel(), amounts().ravel())[0, 1] > 0.99


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
