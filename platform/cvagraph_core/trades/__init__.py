"""Trade terms. A trade says what it pays; `valuation` says what that is worth."""
