"""What the report, the dashboard and the live page share: templates, a style sheet, tables and tiles."""
