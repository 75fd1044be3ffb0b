"""Switches off the AWGs that an earlier service on the same data folder may have left playing."""

from concurrent.futures import wait
from pathlib import Path

from drivers import Awg
from service.instrument import alerts
from service.instrument.journal import Journal
from service.instrument.marks import Address, marks_in, remove_mark
from service.instrument.off_switch import OffSwitch

_FIRST_WAIT_S = 3.0
"""How long a service that is starting waits for the first attempts. A healthy instrument needs far less."""
LEFT_ON = "an earlier service ended without switching off"


class _Leftover:
    """One mark, with a driver and a switch of its own."""

    def __init__(self, path: Path, address: Address, journal: Journal) -> None:
        self.path, self.address = path, address
        self._driver: Awg | None = None
        self.switch = OffSwitch(
            str(address),
            self._attempt,
            self.interrupt,
            lambda reason: journal.begin("stop", resource=address.resource, reason=reason),
        )
        self.first_attempt = self.switch.request(LEFT_ON, doubt=LEFT_ON)

    def interrupt(self) -> None:
        if driver := self._driver:
            driver.interrupt()

    def _attempt(self) -> None:
        if self.path.exists():  # deleting the file is how a user gives up on an AWG that is gone
            self._driver = self.address.driver()
            try:
                self._driver.stop()
            finally:
                self._driver.close(stop=False)
            remove_mark(self.path)
            alerts.tell(f"Switched off {self.address}, because {LEFT_ON}.")
        self.switch.close()


class Leftovers:
    """Begins to switch off at once, and goes on in the background until each AWG has confirmed it.

    The caller must hold the folder's lock. Otherwise the marks may be those of a service that is still running.
    """

    def __init__(self, data_dir: Path, journal: Journal) -> None:
        marks = marks_in(data_dir)
        self._unreadable = [path for path, address in marks.items() if address is None]
        self._all = [_Leftover(path, address, journal) for path, address in marks.items() if address]
        wait([leftover.first_attempt for leftover in self._all], _FIRST_WAIT_S)
        for doubt in self.doubts():
            alerts.tell(f"WARNING: {doubt}")

    def doubts(self, resource: str | None = None) -> list[str]:
        """A message for each AWG that is not yet confirmed off, or only for the one at `resource`."""
        found = [
            f"{doubt}. If you have made it safe by hand, delete {leftover.path}"
            for leftover in self._all
            if (doubt := leftover.switch.doubt) and (resource is None or leftover.address.is_at(resource))
        ]
        damaged = [path for path in self._unreadable if resource is None and path.exists()]
        return found + [
            f"an AWG may be on, but {path} is damaged and does not say which. Run echodrive off, then delete it"
            for path in damaged
        ]

    def settle(self, resource: str) -> None:
        """Give up on the AWG at `resource`, because its own driver has just confirmed that it is off."""
        for leftover in self._all:
            if leftover.address.is_at(resource):
                remove_mark(leftover.path)
                leftover.interrupt()
                leftover.switch.retry()  # this finds the mark gone, and ends
        self._all = [leftover for leftover in self._all if not leftover.address.is_at(resource)]

    def close(self) -> bool:
        """Stop trying, and say whether every AWG was confirmed off. The other marks stay for the next service."""
        wait([leftover.first_attempt for leftover in self._all])
        for leftover in self._all:
            leftover.switch.close()
        in_doubt = [str(leftover.address) for leftover in self._all if leftover.switch.doubt]
        for name in in_doubt:
            alerts.tell(f"WARNING: the outputs of {name} MAY STILL BE ON. Run: echodrive off")
        alerts.flush()
        return not in_doubt


def switch_off_leftovers(data_dir: Path) -> None:
    """For a service that cannot start: try once, and say so if that fails. The caller must hold the folder's lock."""
    Leftovers(data_dir, Journal()).close()
