from .models import *
from .data import *
