"""Small studies on disk, and ways to tamper with them."""

import hashlib
import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq

HOSTILE = ("<script>alert(1)</script>", "$x^$", "[bold]:smile:[/]", "\x1b[31m雪")


def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "study.json").read_text())
    change(manifest)
    (folder / "study.json").write_text(json.dumps(manifest))


def from_another_cpu(folder):
    edit_manifest(folder, lambda manifest: manifest["builds"][0].update(cpu="another"))


def rewrite(folder, change):
    """Replace the first part's rows by `change(rows)`, and make its checksum and row count agree."""
    path = min((folder / "results").glob("*.parquet"))
    table = pq.read_table(path)
    rows = change(table.to_pandas())
    pq.write_table(pa.Table.from_pandas(rows, table.schema, preserve_index=False), path)
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    edit_manifest(folder, lambda manifest: manifest["parts"][0].update(sha256=checksum, rows=len(rows)))


def alter(folder, position, **changes):
    """Change columns of one row. Each change is a value, or a function of the old one."""

    def change(rows):
        for name, new in changes.items():
            rows.loc[position, name] = new(rows.loc[position, name]) if callable(new) else new
        return rows

    rewrite(folder, change)


def drop_columns(folder, *names):
    """As a release without these columns would have written the parts."""

    def change(manifest):
        for part in manifest["parts"]:
            path = folder / "results" / part["file"]
            pq.write_table(pq.read_table(path).drop_columns(list(names)), path)
            part["sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()

    edit_manifest(folder, change)
