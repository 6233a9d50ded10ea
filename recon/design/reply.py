from .answer.reply import DesignReply as DesignReply  # OLD-NAME
