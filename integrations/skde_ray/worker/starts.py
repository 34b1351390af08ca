"""How the driver learns that a task has started, of which Ray itself says nothing."""

import asyncio


class StartNotices:
    """An actor that collects notices for the driver. A streaming task won't do under Ray Client."""

    def __init__(self) -> None:
        self._notices: list[tuple[int, str]] = []
        self._has_any = asyncio.Event()

    async def add(self, number: int, node: str) -> None:
        """Note that the task with this number has started on that node."""
        self._notices.append((number, node))
        self._has_any.set()

    async def take(self, wait: bool = True) -> list[tuple[int, str]]:
        """Return the new notices, once there are any."""
        if wait:
            await self._has_any.wait()
        self._has_any.clear()
        notices, self._notices = self._notices, []
        return notices
