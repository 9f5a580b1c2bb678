"""Reading tables as people save them: CSV, Excel, Parquet and DataFrames."""
