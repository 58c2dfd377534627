"""`report`: a page on which a colleague can judge a model. `page` writes it, with `pictures`."""
