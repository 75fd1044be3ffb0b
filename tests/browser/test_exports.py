"""The page of a rig whose AWG is for export only."""

import zipfile

import pytest

from tests.browser.support import expect

pytestmark = pytest.mark.extras


def test_the_files_are_offered_in_the_place_of_upload_and_start(visit):
    user = visit({"awg": {"model": "zi-hdawg"}})
    user.shows("#awg-badge", "Export only")
    expect(user.button("Stop")).to_be_hidden()
    user.snr()
    for _ in ("from the form", "from the history"):
        with user.page.expect_download() as download:
            user.press("HDAWG files")
        assert {"README.txt", "program.seqc"} < set(zipfile.ZipFile(download.value.path()).namelist())
        user.tab("History")
        user.page.locator("#history-rows tr").get_by_role("button").first.click()
