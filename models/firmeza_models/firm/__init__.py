"""Firm power: Uruguay's recognitions and their follow-up, and the Dominican Republic's scheme.

Articles are those of Uruguay's Decreto 360/002, as enacted in 2023 or as proposed in 2016. Sections are those of the
study of the Dominican scheme by GIZ and Universidad de Chile (2023).
"""
