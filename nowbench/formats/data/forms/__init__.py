"""A reader for each form of data. `reading` hands a table or its versions to the right one."""
