"""Which node does an unlabelled event belong to?"""
