"""Wrong-way models: how a counterparty's hazard depends on the market (Shen 2014, chapter 4)."""
