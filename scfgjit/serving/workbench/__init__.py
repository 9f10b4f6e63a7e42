"""What the routes need for reviewing a translation: its sentences, choices and corrections."""
