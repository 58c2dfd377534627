from .plans import Plan

MOST_POINTERS: int

class NoThunkLeft(RuntimeError): ...

class Thunk:
    address: int
    def __init__(self, plan: Plan) -> None: ...
