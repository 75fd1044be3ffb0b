"""The script that draws the manual's pictures still runs, and its map shows the folders that exist."""

import pytest
from PIL import Image

from docs.draw_pictures import FOLDER, LAYERS, PICTURES, draw


@pytest.mark.parametrize("package", LAYERS)
def test_the_map_of_the_architecture_shows_every_folder(package):
    drawn = {name for row in LAYERS[package][2] for name in row.split(", ")}
    files = (FOLDER.parents[1] / package).glob("*/*.*")
    assert drawn == {file.parent.name for file in files if file.suffix in (".py", ".html")}


@pytest.mark.long
@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_can_be_drawn_again(name, tmp_path):
    with Image.open(draw(name, tmp_path)) as fresh, Image.open(FOLDER / f"{name}.png") as kept:
        assert fresh.size == kept.size
