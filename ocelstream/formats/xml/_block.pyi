from ocelstream.model.intake.plain import Decoded, PlainDecoder
from ocelstream.model.records import Kind

def decode_block(plain: PlainDecoder, kind: Kind, text: bytes) -> list[Decoded]: ...
