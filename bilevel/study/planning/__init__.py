"""What a study is to run: the request, checked and expanded."""
