"""Several MS scenes as one guide: told from band files, made to agree, and chosen by what the HS saw."""
