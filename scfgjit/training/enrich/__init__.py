"""EM over bilingual parses, and rule arithmetic (Čmejrek, Zhou & Xiang 2009)."""
