"""Values as bytes that sort like them, and whose end can be told when others follow."""

from collections.abc import Iterable

END = b"\xff"  # which UTF-8 never has
NUMBER_SIZE = 6


def text_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def text_of(data: bytes) -> str:
    return data.decode("utf-8", "surrogatepass")


def text_key(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass") + END


def number_key(number: int) -> bytes:
    return number.to_bytes(NUMBER_SIZE)


def number_at(item: bytes, start: int = 0) -> int:
    return int.from_bytes(item[start : start + NUMBER_SIZE])


def keyed(texts: list[str], rests: Iterable[bytes]) -> list[bytes]:
    """Each text's key, followed by its rest."""
    return [text.encode("utf-8", "surrogatepass") + END + rest for text, rest in zip(texts, rests)]
