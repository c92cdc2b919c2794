"""Linear trades compiled to a few coefficients per date, so that a block is one matrix product.

`terms` lists a currency's flows. `pillars` nets them onto a dozen bonds, `running` adds what coupons
that have fixed on the path need, and a `ladder` joins the two. A `series` values a ladder of few rows,
and `ladders` those of all currencies. `linked` follows the flows that depend on a price, or on several
fixings.
"""
