"""Finds each public name in the headers, with the comment that an editor shows for it."""

import re
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Iterator

from clang import cindex
from clang.cindex import AccessSpecifier, Cursor, CursorKind as Kind

from pages import ROOT

HEADERS = ROOT / "include" / "hardcap"
CLASSES = (Kind.CLASS_DECL, Kind.STRUCT_DECL, Kind.CLASS_TEMPLATE)
ALIASES = (Kind.TYPE_ALIAS_DECL, Kind.TYPE_ALIAS_TEMPLATE_DECL, Kind.TYPEDEF_DECL)
FUNCTIONS = (Kind.FUNCTION_DECL, Kind.FUNCTION_TEMPLATE, Kind.CXX_METHOD, Kind.CONSTRUCTOR,
             Kind.CONVERSION_FUNCTION)
# libclang has no kind for a variable template.
VALUES = (Kind.VAR_DECL, Kind.FIELD_DECL, Kind.ENUM_CONSTANT_DECL, Kind.UNEXPOSED_DECL)
# The language or the standard library says what these do.
STANDARD = re.compile(r"operator ?(==|!=|<<|=|new|delete)(\[\])?|<deduction guide.*|rebind|(\w+_)?pointer"
                      r"|(value|size|difference|element)_type|propagate_on_\w+|is_always_equal")


@dataclass(eq=False)
class Name:
    spelling: str
    # "class", "struct", "enum", "alias", "alias of a class", "function", "macro" or "value".
    kind: str
    signature: str
    comment: str
    file: Path
    line: int
    members: list["Name"] = field(default_factory=list)
    # The public members of its base classes in `detail`. Classes with a common base share them.
    inherited: list["Name"] = field(default_factory=list)


def parse() -> cindex.TranslationUnit:
    cindex.Config.set_library_file("libclang-19.so.19")
    builtins = subprocess.check_output(["clang-19", "-print-resource-dir"], text=True).strip()
    source = "".join(f"#include <hardcap/{each.name}>\n" for each in sorted(HEADERS.glob("*.h*")))
    # An editor shows ordinary comments too, and joins them to a doc comment that they touch.
    flags = ["-std=c++17", "-fparse-all-comments", f"-I{HEADERS.parent}", f"-resource-dir={builtins}"]
    unit = cindex.TranslationUnit.from_source("all.cpp", flags, [("all.cpp", source)])
    if errors := [str(each) for each in unit.diagnostics if each.severity >= each.Error]:
        raise SystemExit("\n".join(errors))
    return unit


def is_detail(cursor: Cursor) -> bool:
    return cursor.semantic_parent.spelling == "detail"


def class_named_in(cursor: Cursor) -> Cursor | None:
    """The hardcap class that a base specifier or an alias leads to, through any other aliases."""
    if source_of(cursor).endswith("::type"):  # It leads to a trait's result, and not to the trait.
        return None
    for child in cursor.get_children():
        if child.kind == Kind.TYPE_ALIAS_DECL:
            return class_named_in(child)
        if child.kind in (Kind.TEMPLATE_REF, Kind.TYPE_REF):
            target = child.referenced
            if not target.location.file or HEADERS not in Path(target.location.file.name).parents:
                return None
            if target.kind in ALIASES:
                return class_named_in(target)
            return target.get_definition() if target.kind in CLASSES else None
    return None


def ancestors_of(cursor: Cursor) -> Iterator[Cursor]:
    for child in cursor.get_children():
        if child.kind == Kind.CXX_BASE_SPECIFIER and child.access_specifier == AccessSpecifier.PUBLIC:
            if base := class_named_in(child):
                yield base
                yield from ancestors_of(base)


def source_of(cursor: Cursor) -> str:
    start, end = cursor.extent.start, cursor.extent.end
    text = Path(start.file.name).read_bytes()[start.offset:end.offset].decode()
    text = re.sub(r"//.*|\[\[.*?\]\]|HARDCAP_DETAIL_\w+", "", text)
    return " ".join(re.sub(r" ?/\*(\w+)\*/", r" \1", text).split()).replace("( ", "(")


def head_of(text: str) -> str:
    """A declaration without its body, base classes or member initialisers."""
    depth = 0
    for found in re.finditer(r"::|[(){;:]", text):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if depth == 0 and found[0] in "{;:":
            return text[:found.start()].strip()
    return text


def signature_of(cursor: Cursor) -> str:
    text = source_of(cursor)
    if cursor.kind in ALIASES:
        return re.sub(r"(using \w+ =) .*detail::.*", r"\1 /* unspecified */", text)
    if cursor.kind in VALUES:
        return re.sub(r"(constexpr [^=]*) =.*", r"\1", text)
    text = head_of(text).replace("detail::upstream", "std::pmr::memory_resource*")
    if cursor.kind in CLASSES:
        bases = [each.spelling for each in ancestors_of(cursor) if not is_detail(each)]
        return text + "".join(f" : public {each}" for each in bases[:1])
    return re.sub(r" (override|final)\b|template <class = void> ", "", text)


def kind_of(cursor: Cursor) -> str:
    if cursor.kind in CLASSES:
        return re.findall(r"\b(class|struct) ", head_of(source_of(cursor)))[-1]
    if cursor.kind in ALIASES:
        target = class_named_in(cursor)
        return "alias of a class" if target and kind_of(target) == "class" else "alias"
    return "function" if cursor.kind in FUNCTIONS else "enum" if cursor.kind == Kind.ENUM_DECL else "value"


def needs_comment(cursor: Cursor) -> bool:
    if cursor.kind not in (*CLASSES, *ALIASES, *FUNCTIONS, *VALUES, Kind.ENUM_DECL):
        return False
    if cursor.kind in CLASSES and not cursor.is_definition() or STANDARD.fullmatch(cursor.spelling):
        return False
    # A user cannot call a function that takes one of the library's own types.
    if cursor.kind in FUNCTIONS and "detail::" in "".join(signature_of(cursor).partition("(")[1:]):
        return False
    return bool(cursor.spelling) and not re.search(r"= (default|delete)$|^friend ", source_of(cursor))


def public_children(cursor: Cursor) -> list[Cursor]:
    return [each for each in cursor.get_children()
            if each.access_specifier == AccessSpecifier.PUBLIC or each.kind == Kind.ENUM_CONSTANT_DECL]


class Reader:
    """Makes one Name of each declaration, however many classes inherit it."""

    def __init__(self) -> None:
        self.known: dict[tuple[str, int], Name] = {}

    def name_of(self, cursor: Cursor) -> Name:
        place = cursor.location
        if (place.file.name, place.offset) not in self.known:
            name = Name(re.sub(r"(?<=\w)<.*>$", "", cursor.spelling), kind_of(cursor), signature_of(cursor),
                        cursor.raw_comment or "", Path(place.file.name), place.line)
            self.known[place.file.name, place.offset] = name
            if cursor.kind in (*CLASSES, Kind.ENUM_DECL):
                name.members = self.members_of(cursor)
                name.inherited = self.inherited_by(cursor)
            elif cursor.kind in ALIASES and (target := class_named_in(cursor)) and is_detail(target):
                name.members = [
                    replace(each, signature=each.signature.replace(target.spelling, name.spelling))
                    for each in self.members_of(target)]
        return self.known[place.file.name, place.offset]

    def members_of(self, cursor: Cursor) -> list[Name]:
        return [self.name_of(each) for each in public_children(cursor) if needs_comment(each)]

    def inherited_by(self, cursor: Cursor) -> list[Name]:
        """A member hides those of the same name further up, unless `using` publishes them."""
        found: list[Name] = []
        hidden: set[str] = set()
        published: set[str] = set()
        for each in (cursor, *filter(is_detail, ancestors_of(cursor))):
            declared = [child for child in each.get_children() if child.kind != Kind.USING_DECLARATION]
            for child in declared if each is not cursor else []:
                is_visible = child in public_children(each) and child.spelling not in hidden
                if child.kind != Kind.CONSTRUCTOR and (is_visible or child.spelling in published):
                    found += [self.name_of(child)] if needs_comment(child) else []
            hidden |= {child.spelling for child in declared}
            published |= {child.spelling for child in public_children(each) if child not in declared}
        return found


def declarations_in(scope: Cursor) -> Iterator[Cursor]:
    for each in scope.get_children():
        if not each.location.file or HEADERS not in Path(each.location.file.name).parents:
            continue
        if each.kind == Kind.LINKAGE_SPEC or (each.kind == Kind.NAMESPACE and each.spelling == "hardcap"):
            yield from declarations_in(each)
        elif needs_comment(each) and (each.semantic_parent.spelling == "hardcap"
                                      or re.match("hardcap_(?!detail)", each.spelling)):
            yield each


def macros() -> Iterator[Name]:
    """Clang attaches no comment to a macro, so these are read from the text."""
    definition = re.compile(r"((?:^///.*\n)*)^#define ((HARDCAP_(?!DETAIL)\w+)\(.*?\))", re.MULTILINE)
    for path in sorted(HEADERS.rglob("*.h*")):
        text = path.read_text(encoding="utf-8")
        first = {found[3]: found for found in reversed(list(definition.finditer(text)))}
        for found in first.values():
            line = text.count("\n", 0, found.end()) + 1
            yield Name(found[3], "macro", f"#define {found[2]}", found[1], path, line)


def public_names() -> list[Name]:
    """Those at namespace scope. A C typedef of a struct's own name is left to the struct."""
    reader = Reader()
    cursors = [each for each in declarations_in(parse().cursor)
               if each.kind != Kind.TYPEDEF_DECL or each.underlying_typedef_type.spelling
               not in (each.spelling, f"struct {each.spelling}")]
    return [*dict.fromkeys(map(reader.name_of, cursors)), *macros()]
