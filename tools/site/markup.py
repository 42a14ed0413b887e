"""Turn the plain text of docstrings, descriptions and help into Markdown."""

import re
import textwrap

ARGUMENTS = re.compile(r"([a-z]\w*(?:, \w+)*): (.*)", re.DOTALL)


def prose(text: str) -> str:
    """One line, in which only `code` is markup. So "*.s2p" and "<host>" are shown as they are written."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [re.sub(r"([\\*_\[\]])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)


def definition(term: str, meaning: str) -> str:
    return f"{term}\n:   {meaning}"


def fenced(code: str, language: str) -> str:
    return f"```{language}\n{code}\n```"


def is_python(code: str) -> bool:
    try:
        compile(code, "example", "exec")
    except SyntaxError:
        return False
    return True


def example(line: re.Match[str]) -> str:
    return f"Example:\n\n    {line[1]}" if line[1] else "Example:\n\n"


def docstring(text: str) -> str:
    """Lines of "name: meaning" become a list of arguments, and what is indented becomes code."""
    blocks = []
    text = re.sub(r"^Example:(?:\n| `?(.*?)`?$)", example, text, flags=re.M)
    for block in re.findall(r"(?:^    .*\n?(?:\n(?=    ))?)+|(?:^.+\n?)+", text, re.MULTILINE):
        if block.startswith("    "):
            code = textwrap.dedent(block).strip()
            blocks.append(fenced(code, "python" if is_python(code) else "text"))
        elif ARGUMENTS.match(block):
            for entry in re.split(r"\n(?=[a-z]\w*(?:, \w+)*: )", block):
                names, meaning = ARGUMENTS.match(entry).groups()
                blocks.append(definition(re.sub(r"\w+", r"`\g<0>`", names), prose(meaning)))
        else:
            blocks.append(prose(block))
    return "\n\n".join(blocks)
