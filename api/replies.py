from .http.replies import json_reply as json_reply  # OLD-NAME
