"""One run of a backfill: what is new is surveyed, and what is not done is replayed."""

import logging
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from tickhawk.engine.errors import InputError
from tickhawk.replay.backfill.folder import Folder
from tickhawk.replay.backfill.partition_names import date_of
from tickhawk.replay.backfill.plan import StreamDay, stream_days, tasks_of
from tickhawk.replay.backfill.survey import Survey, stamp_of, survey_file
from tickhawk.replay.backfill.worker import Recipe, run_task
from tickhawk.replay.origin import Doubt

Subject = TypeVar("Subject")

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Progress:
    unit: Literal["files", "symbol-days"]
    """Files are surveyed first, and then symbol-days are replayed."""
    done: int
    total: int


class Job:
    """Exhaust `steps`. A file or a task that fails is logged, and the rest goes on."""

    def __init__(self, paths: Sequence[str], folder: Folder, recipe: Recipe) -> None:
        self.failures = 0
        self._folder, self._recipe = folder, recipe
        self._given = _without_twins([os.path.abspath(p) for p in paths if not folder.owns(p)])
        self._surveys: list[Survey] = []
        self._days: list[StreamDay] = []
        self._replayed: Counter[str] = Counter()
        self._noted: set[str] = set()

    def steps(self, executor: Executor) -> Iterator[Progress]:
        """Do the work, saying how far it is at the start of each stage and after each piece."""
        yield from self._survey(executor)
        recipe = self._recipe
        self._days = list(stream_days(self._surveys, recipe.settings.groups, recipe.warm_up))
        yield from self._replay(executor, [d for d in self._days if not self._folder.holds(d)])

    def summaries(self) -> list[dict[str, Any]]:
        """For each symbol or group in the files, what the folder holds of it now."""
        by_stream = defaultdict(list)
        for unit in filter(self._folder.holds, self._days):
            by_stream[unit.stream].append(self._folder.manifest.done[unit.stream, unit.day])
        return [
            {
                "symbol": stream,
                "days": len(days),
                "days_replayed": self._replayed[stream],
                "first_day": date_of(days[0].day),
                "last_day": date_of(days[-1].day),
                "rows": sum(rows for day in days for rows in day.parts.values()),
                "events": sum(day.events for day in days),
                "merged": sum(day.merged for day in days),
                "dropped": dict(sum((Counter(day.dropped) for day in days), Counter())),
            }
            for stream, days in by_stream.items()
        ]

    def _survey(self, executor: Executor) -> Iterator[Progress]:
        known, new = self._folder.manifest.files, []
        # The files of earlier runs still count, or a day would lose its warm-up or half its ticks.
        for path in dict.fromkeys([*self._given, *filter(os.path.exists, known)]):
            try:
                stamp = stamp_of(path)
            except InputError as error:
                self._fail(path, error)
                continue
            if path in known and known[path].stamp == stamp:
                self._surveys.append(known[path])
            else:
                new.append(path)
        yield Progress("files", 0, len(new))
        results = self._each(executor, survey_file, new, (self._recipe.reading,), str)
        for count, (_, result) in enumerate(results, 1):
            if result:
                survey, notes, skipped = result
                self._folder.note_survey(survey, self._recipe.settings.groups)
                self._surveys.append(survey)
                self._tell(notes, unusual=skipped > 0)
            yield Progress("files", count, len(new))
        seen = {extent.symbol for survey in self._surveys for extent in survey.extents}
        if missing := [symbol for symbol in self._recipe.reading.symbols if symbol not in seen]:
            logger.warning("the input has no ticks for %s", ", ".join(missing))

    def _replay(self, executor: Executor, days: Sequence[StreamDay]) -> Iterator[Progress]:
        yield Progress("symbol-days", count := 0, len(days))
        arguments = (self._recipe, self._folder.staging)
        for task, result in self._each(executor, run_task, tasks_of(days), arguments, _name):
            if result:
                self._folder.commit(*result)
                self._replayed.update(unit.stream for unit in task)
            yield Progress("symbol-days", count := count + len(task), len(days))

    def _each(
        self,
        executor: Executor,
        work: Callable[..., Any],
        subjects: Sequence[Subject],
        arguments: tuple[Any, ...],
        name: Callable[[Subject], str],
    ) -> Iterator[tuple[Subject, Any]]:
        """Each subject as it is finished, with its result, or `None` if it failed."""
        futures: dict[Future[Any], Subject] = {
            executor.submit(work, subject, *arguments): subject for subject in subjects
        }
        for future in as_completed(futures):
            subject = futures.pop(future)
            if future.cancelled():
                raise InputError("the scheduler went away; run the same command again to go on")
            if error := future.exception():
                self._fail(name(subject), error)
            yield subject, None if error else future.result()

    def _fail(self, name: str, error: BaseException) -> None:
        self.failures += 1
        text = str(error) if isinstance(error, InputError | OSError) else repr(error)
        logger.error("%s", text if name in text else f"{name}: {text}")

    def _tell(self, notes: Sequence[str], *, unusual: bool) -> None:
        """The files of a symbol have the same said of them but for dates, and once will do."""
        for note in notes:
            sentence = re.sub(r"\d{4}-\d\d-\d\d", "", note.partition(": ")[2])
            if unusual or sentence not in self._noted:
                self._noted.add(sentence)
                (logger.warning if isinstance(note, Doubt) else logger.info)("%s", note)


def _name(task: Sequence[StreamDay]) -> str:
    first, *others = task[0].own
    return first.path + (f" and {len(others)} more of its day" if others else "")


def _without_twins(paths: Sequence[str]) -> list[str]:
    """LOBSTER's orderbook files hold no ticks, and stand beside its message files."""
    split = [os.path.split(path) for path in paths]
    twins = {n.replace("_message_", "_orderbook_") for _, n in split if "_message_" in n}
    return [path for path, (_, name) in zip(paths, split, strict=True) if name not in twins]
