"""What is the cheapest dispatch that withstands these scenarios?"""
