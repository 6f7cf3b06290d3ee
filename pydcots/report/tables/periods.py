from pydcots.report.tables.plan import period_table

__all__ = ["period_table"]
