"""Between the values of any dtype and the small integer codes that coders take."""
