"""Reads a CSV file, a DataFrame, columns or rows as one kind of table. Start at `read_table`."""

from skde.tables.sources import read_table as read_table
from skde.tables.table import Column as Column
from skde.tables.table import TableError as TableError
from skde.tables.table import UserTable as UserTable
