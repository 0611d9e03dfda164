"""Each rhythm's and finding's rule in words, with its source. The numbers stand in `naming` and `findings`."""

OURS = "Our own rule"

RULES: dict[str, tuple[str, str]] = {
    "sinus": (
        "One P wave comes before each QRS complex, at a steady PR. Single premature beats may occur.",
        "The usual definition",
    ),
    "blocked atrial bigeminy": (
        "A second, early P wave follows each beat before 0.42 of the cycle, and is not conducted.",
        "Wiggins and others 2013, who found 0.29 ± 0.03; the limit is ours",
    ),
    "ventricular bigeminy": (
        "Every other beat is ventricular, at least five times in a row.",
        "The usual definition; the count is ours",
    ),
    "supraventricular tachycardia": (
        "Narrow beats come at over 200 bpm with one P wave each, and begin abruptly or pass 210 bpm. "
        "VA is short if it is less than AV.",
        "Jaeggi and others 1998",
    ),
    "atrial flutter": (
        "Atrial waves repeat at 340 to 550 bpm, and each RR interval is a whole number of them.",
        "The published range is 370 to 500 bpm; the margin is ours",
    ),
    "ventricular tachycardia": (
        "Three or more ventricular beats in a row come at over 180 bpm.",
        "The usual definition in the fetus",
    ),
    "second-degree AV block": (
        "P waves come evenly, and some are not conducted. In Wenckebach block, PR lengthens before the dropped beat.",
        "The usual definition; Wiggins and others 2013 for telling 2:1 block from blocked bigeminy",
    ),
    "complete AV block": (
        "Atria and ventricles each beat evenly, the ventricles slower and under 109 bpm, with no steady PR.",
        "The usual definition",
    ),
    "undetermined": ("No rule's conditions were all seen.", OURS),
    "long QT": (
        "QTc by Bazett is over 490 ms by more than twice its noise. The T wave peaks late if it does so in the last "
        "quarter of QT, and after 400 ms when corrected likewise.",
        "Cuneo and others 2013 for 490 ms; Strand and others 2020 describe the late peak, and its limits are ours",
    ),
    "T-wave alternans": (
        "Every other T wave is larger, by at least 12% to each side of the mean, and by more than chance (p < 0.0001).",
        "Cuneo and others 2008 describe it in the fetus. We know of no fetal threshold, so these are ours",
    ),
    "pre-excitation": (
        "PR is under 80 ms, and the QRS complex lasts over 60 ms and starts slowly.",
        "The usual signs; the limits are ours, from unconfirmed fetal figures of 80 and 65 ms",
    ),
    "first-degree AV block": (
        "Every P wave is conducted, and PR is over 140 ms by more than twice its noise.",
        "Wurm and others 2023 found 104 ± 6 ms in fMCG; the limit is ours. Echo's 150 ms does not carry over",
    ),
    "torsades de pointes": (
        "In a ventricular tachycardia of six or more beats, the axis turns step by step through more than 90°.",
        "The usual definition; the limits are ours",
    ),
}
