"""Each stage again, the plain way: on lists, with everything in memory."""

from copy import deepcopy
from hashlib import blake2b

import ocelstream as ocel
from tests.support import events, objects


def types(records):
    return [r for r in records if isinstance(r, ocel.ObjectType | ocel.EventType)]


def _unlink(records, gone):
    for record in records:
        record.relationships = [link for link in record.relationships if link[0] not in gone]


def filter(records, *, keep_event, keep_object, qualifiers, prune):
    records = deepcopy(records)
    kept_events = [event for event in events(records) if keep_event(event)]
    kept_objects = [record for record in objects(records) if keep_object(record)]
    everyone = {record.id for record in objects(records)}
    for record in kept_events + kept_objects if qualifiers is not None else ():
        record.relationships = [link for link in record.relationships if link[1] in qualifiers]
    _unlink(kept_events + kept_objects, everyone - {record.id for record in kept_objects})
    if prune:
        kept_events = [event for event in kept_events if event.relationships]
        touched = {link[0] for event in kept_events for link in event.relationships}
        kept_objects = [record for record in kept_objects if record.id in touched]
        _unlink(kept_objects, everyone - touched)
    return types(records) + kept_objects + kept_events


def count(records, record, object_type):
    related = {target for target, _ in record.relationships}
    if isinstance(record, ocel.Object):
        related |= {
            other.id for other in objects(records) if record.id in dict(other.relationships)
        }
    return len(related & {other.id for other in objects(records) if other.type == object_type})


def like(text, pattern):
    if not pattern:
        return not text
    if pattern[0] == "*":
        return any(like(text[start:], pattern[1:]) for start in range(len(text) + 1))
    return bool(text) and pattern[0] in ("?", text[0]) and like(text[1:], pattern[1:])


def meets(records, record, value_of, condition):
    """For tests such as `a > 1`, `a like 1*` and `count(a) > 1`, joined by `or`."""

    def passes(name, symbol, operand):
        is_count = name.startswith("count(")
        value = count(records, record, name[6:-1]) if is_count else value_of(name)
        if value is None:
            return False
        return like(str(value), operand) if symbol == "like" else value > int(operand)

    return condition is None or any(passes(*test.split()) for test in condition.split(" or "))


def project(records, *, keep, drop, rename, of_type, rename_types, drop_o2o):
    records = deepcopy(records)
    for record in records:
        field = "type" if hasattr(record, "type") else "name"
        type_name = getattr(record, field)
        setattr(record, field, rename_types.get(type_name, type_name))
        if isinstance(record, ocel.Object) and drop_o2o:
            record.relationships = []
        if of_type not in (None, type_name):
            continue
        is_history = isinstance(record, ocel.Object)
        entries = [
            (rename.get(name, name), *rest)
            for name, *rest in (record.attributes if is_history else record.attributes.items())
            if name not in drop and (keep is None or name in keep)
        ]
        record.attributes = entries if is_history else dict(entries)
    return records


def sort(records):
    return types(records) + objects(records) + sorted(events(records), key=lambda e: e.time)


def is_picked(id, fraction, seed):
    """A seed must give the same sample in every release."""
    digest = blake2b(f"{seed}:{id}".encode(), digest_size=8).hexdigest()
    return int(digest, 16) / 16**16 < fraction


def sample(records, picked):
    records = deepcopy(records)
    kept_events = [e for e in events(records) if any(link[0] in picked for link in e.relationships)]
    kept = picked | {link[0] for event in kept_events for link in event.relationships}
    kept_objects = [record for record in objects(records) if record.id in kept]
    _unlink(kept_objects, {record.id for record in objects(records)} - kept)
    return types(records) + kept_objects + kept_events


def merge(logs):
    """None if there is a conflict."""
    united, conflict = {}, False
    for record in deepcopy([record for log in logs for record in log]):
        first = united.setdefault(
            (type(record), getattr(record, "id", None) or record.name), record
        )
        if isinstance(record, ocel.Event):
            conflict |= first != record
        elif isinstance(record, ocel.Object):
            first.attributes += [a for a in record.attributes if a not in first.attributes]
            first.relationships += [r for r in record.relationships if r not in first.relationships]
            instants = {entry[:2] for entry in first.attributes}
            conflict |= first.type != record.type or len(instants) < len(first.attributes)
        else:
            first.attributes.update(record.attributes)
    by_class = sorted(united.values(), key=lambda record: isinstance(record, ocel.EventType))
    return None if conflict else sort(by_class)


def errors(records):
    """The code of each error."""
    declared = {(isinstance(t, ocel.EventType), t.name): t.attributes for t in types(records)}
    object_ids, seen, found = {record.id for record in objects(records)}, set(), []
    for record in objects(records) + events(records):
        is_event = isinstance(record, ocel.Event)
        found += ["duplicate-id"] * ((is_event, record.id) in seen)
        seen.add((is_event, record.id))
        found += ["dangling-relation" for to, _ in record.relationships if to not in object_ids]
        values = record.attributes.items() if is_event else [a[::2] for a in record.attributes]
        attributes = declared.get((is_event, record.type))
        found += ["undeclared-type"] * (attributes is None)
        for name, value in values if attributes is not None else ():
            if name not in attributes:
                found.append("undeclared-attribute")
            elif not isinstance(value, int):
                found.append("bad-value")
        for entry in [] if is_event else record.attributes:
            first = next(other for other in record.attributes if other[:2] == entry[:2])
            found += ["conflicting-history"] * (first != entry)
    return sorted(found)


def repair(records):
    """The objects and events. All declared attributes are integers."""
    declared = {(isinstance(t, ocel.EventType), t.name): t.attributes for t in types(records)}
    kept = []
    for record in deepcopy(objects(records) + events(records)):
        twins = [
            r for r in kept if (type(r), r.id, r.type) == (type(record), record.id, record.type)
        ]
        if twins and isinstance(record, ocel.Object):
            twins[0].attributes += [a for a in record.attributes if a not in twins[0].attributes]
            twins[0].relationships += record.relationships
        elif record not in twins:
            kept.append(record)
    object_ids, counts = {record.id for record in objects(kept)}, {}
    for record in kept:
        is_event = isinstance(record, ocel.Event)
        count = counts[is_event, record.id] = counts.get((is_event, record.id), 0) + 1
        record.id += f"~{count}" if count > 1 else ""
        record.relationships = [link for link in record.relationships if link[0] in object_ids]
        known = declared.get((is_event, record.type), {})
        entries = record.attributes.items() if is_event else record.attributes
        good = {e[:-1]: e for e in entries if e[0] not in known or isinstance(e[-1], int)}
        record.attributes = dict(good.values()) if is_event else list(good.values())
    return kept


def reached(records, start, hops, through):
    """None for `hops` is all of them."""
    addable = {r.id for r in objects(records) if through is None or r.type in through}
    groups = [{link[0] for link in event.relationships} for event in events(records)]
    groups += [{r.id, link[0]} for r in objects(records) for link in r.relationships]
    found = set(start)
    for _ in range(len(addable) if hops is None else hops):
        found = found | {id for group in groups if group & found for id in group & addable}
    return found


def split(records, name_of):
    """`name_of` is given each event after its number."""
    parts, held = {}, set()
    for number, event in enumerate(events(records)):
        parts.setdefault(name_of(number, event), []).append(event)
    for name, own in parts.items():
        touched = {link[0] for event in own for link in event.relationships}
        kept = [deepcopy(record) for record in objects(records) if record.id in touched]
        for record in kept:
            record.relationships = [link for link in record.relationships if link[0] in touched]
            held |= {record.id, *((record.id, link) for link in record.relationships)}
        parts[name] = types(records) + kept + own
    rest = deepcopy(objects(records))
    for record in rest:
        record.relationships = [x for x in record.relationships if (record.id, x) not in held]
    needed = {link[0] for record in rest for link in record.relationships}
    rest = [r for r in rest if r.id not in held or r.relationships or r.id in needed]
    return parts | ({"rest": types(records) + rest} if rest or not parts else {})
