"""The order that makes an upload, a start and a stop safe, for any driver. ``steps.py`` explains each step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from drivers.awg.steps import Program, Steps, Talk
from drivers.contract import AwgError, AwgFault, NotLoaded, Playlist, PlaylistRefused, UploadReport


class SafeAwg(Steps[Talk, Program]):
    """An AWG whose outputs come on only for a program that has just been read back, and go off after any failure."""

    _run_outstanding = False  # the instrument was told to run, and has not been seen running

    def upload(self, playlist: Playlist, *, cancelled: Callable[[], bool] = lambda: False) -> UploadReport:
        """Check, switch off, transfer unless the instrument holds the playlist already, and read all of it back."""
        self._refuse_for(self._refusal_by_profile(playlist))
        with self._off_after_failure() as talk:
            self._refuse_for(self._refusal_by_instrument(talk, playlist))
            self._doubt_upload()
            self._forget_errors(talk)
            self._switch_off(talk)
            talk = self._cancellable(talk, cancelled, "upload")  # not sooner: a cancelled upload leaves all off
            program = self._program_if_held(talk, playlist)
            if transferred := program is None:
                self._clear(talk)
                program = self._transfer(talk, playlist)
                if difference := self._difference(talk, program):
                    raise AwgFault(f"{self._device}: {difference}")
            self._confirm_still_off(talk)
            self._verified = program
        return UploadReport(transferred, self._cautions(playlist))

    def start(self, *, cancelled: Callable[[], bool] = lambda: False) -> None:
        """Read the upload back once more, switch the outputs on, and only then run."""
        self._verified_program()
        with self._off_after_failure() as talk:
            program = self._verified_program()  # again, since a new connection puts the upload in doubt
            talk = self._cancellable(talk, cancelled, "start")
            if difference := self._difference(talk, program):
                raise NotLoaded(f"{self._device}: the instrument has changed since the upload: {difference}")
            self._switch_outputs_on(talk)
            self._run_outstanding = True
            self._run(talk)
            self._run_outstanding = False

    def stop(self) -> None:
        """Switch off over the old connection if that still answers promptly, or else over a new one."""
        with suppress(AwgError), self._call():
            if talk := self._open_connection():
                self._cut_outputs_promptly(talk)
                return self._switch_off(talk)
        with self._call():
            return self._switch_off(self._connect(off_first=True))

    def _switch_off(self, talk: Talk) -> None:
        self._off_and_confirm(talk)
        if self._run_outstanding:  # that run may still begin, so leave it nothing to play
            self._forget_errors(talk)
            self._clear(talk)
            self._off_and_confirm(talk)
            self._run_outstanding = False

    @contextmanager
    def _off_after_failure(self) -> Iterator[Talk]:
        with self._call():
            try:
                yield self._connect()
            except PlaylistRefused:  # nothing has been changed, so whatever plays goes on
                raise
            except BaseException as error:
                self._doubt_upload()
                self._stop_after(error)
                raise
