"""From the design that the search found to what the user gets.

- `verification` checks the design's figures with an ordinary reconciliation.
- `explanation` says what the design achieves, why each sensor is in it, and which single sensor helps most.
- `messages` puts the result of the search into sentences.
- `assembly` collects all of that into a `DesignReply`, whose shape is in `reply`.
- `result` is the public `SensorDesign`, which shows a reply as tables and text.

`reply` and `result` import nothing of the search, so a stored answer can be shown without loading its packages.
"""
