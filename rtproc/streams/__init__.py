"""Sources and publishers on asyncio."""
