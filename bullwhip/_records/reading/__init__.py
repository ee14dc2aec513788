"""From a table as people keep it to one value for each period. Knows no model.

The steps are cells (`delimited`, `workbook`, `frames`), layout (`table`, `wide`, `columns`,
`series`), periods (`row_dates`, `calendar`), and amounts (`amounts`, `periods`).
"""
