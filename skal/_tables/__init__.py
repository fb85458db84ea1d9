"""Tables as people and their spreadsheets save them. Nothing here knows of campaigns."""
