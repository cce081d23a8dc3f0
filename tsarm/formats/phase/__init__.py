"""Reads a pulse's phase against a local clock.

The head of a record gives its `layout`, from its `lines`, its `header` and its `columns`. Each line
then becomes one of the `readings`, gets its place from `timing`, and joins the `series`.
"""
