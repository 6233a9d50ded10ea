import os
import platform
import subprocess
import sys
from pathlib import Path

topics = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef main(" in path.read_text())
if unknown := set(sys.argv[1:]) - set(topics):
    sys.exit(f"No topic {', '.join(unknown)}. Choose from {', '.join(topics)}.")
print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
if hasattr(os, "sched_setaffinity"):  # one core for the product and its baselines alike; children inherit it
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
one_thread = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
failed = False
for topic in sys.argv[1:] or topics:
    print(f"\n== {topic}", flush=True)
    command = [sys.executable, "-c", f"from benchmarks.{topic} import main; main()"]
    failed |= subprocess.run(command, env=one_thread).returncode != 0
sys.exit(failed)
