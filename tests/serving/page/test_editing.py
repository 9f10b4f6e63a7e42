"""Post-editing, completion as the user types, and documents."""

import shutil

from playwright.sync_api import expect

from tests.serving.servers import serving

TEXT = "Der Zauberer kauft das Buch. Der Zauberer kauft den Apfel. Die Katze schläft."


def test_a_confirmed_sentence_teaches_those_below(open_page, models, tmp_path):
    shutil.copy(models[0] / "model.scfgjit", tmp_path)
    with serving(tmp_path, "--learn") as server:
        bench = open_page(server)
        bench.translate(TEXT)
        expect(bench.translations.nth(1)).to_contain_text("apple")
        before = bench.translations.nth(1).inner_text()
        bench.page.get_by_label("Only the doubtful (2 of 3)").check()
        expect(bench.rows.nth(2)).to_be_hidden()
        bench.page.get_by_label("Only the doubtful").uncheck()
        bench.edit(0, "The wizard buys the book.")
        expect(bench.translations.nth(1)).to_have_text("The wizard buys the apple.")
        best_match = bench.rows.nth(1).locator(".matches li").first
        expect(best_match).to_contain_text("The wizard buys the book.")
        assert best_match.locator("del").all_text_contents() == ["das", "Buch"]
        assert best_match.locator("ins").all_text_contents() == ["den", "Apfel"]
        bench.word("wizard", row=1).hover()
        expect(bench("#origins")).to_contain_text("learnedDer Zauberer kauft das Buch.")
        bench.require_accessible()
        bench.button("Undo", 0).click()
        expect(bench.translations.nth(1)).to_have_text(before)


def test_without_learning_the_page_says_where_corrections_live(bench):
    expect(bench("#where")).to_contain_text("only in this browser")
    bench.translate("Der Hund läuft.\n\nDie Katze schläft.", "The dog runs.", "The cat sleeps.")
    bench.edit(0, "  ")
    expect(bench.status).to_have_class("error")
    bench.page.get_by_label("Your translation").fill("A dog is running.")
    bench.button("Confirm", 0).click()
    expect(bench.status).to_have_class("success")
    bench.page.evaluate("navigator.clipboard.writeText = async (text) => { window.copied = text }")
    bench.button("Copy").click()
    expect(bench.status).to_contain_text("copied")
    assert bench.page.evaluate("copied") == "A dog is running.\n\nThe cat sleeps."


def test_completion_and_corrections_by_keyboard_alone(any_bench):
    bench, keyboard = any_bench, any_bench.page.keyboard

    def tab_to(element):
        for _ in range(20):
            if element.evaluate("element => element === document.activeElement"):
                return
            keyboard.press("Tab")
        raise AssertionError("Tab does not get there")

    tab_to(bench("#source"))
    keyboard.type("Der Hund sieht die Frau.")
    expect(bench.translations).to_have_text("The dog sees the woman.")
    tab_to(bench.word("The"))
    for key in ("ArrowRight", "Enter"):
        keyboard.press(key)
    expect(bench("#ways button").first).to_be_visible()
    tab_to(bench("#ways button").first)
    keyboard.press("Enter")
    expect(bench("#terms")).to_contain_text("dog")
    expect(bench(".word.term")).to_be_focused()
    tab_to(bench.button("Edit"))
    for key in ("Enter", "Control+a"):
        keyboard.press(key)
    keyboard.type("Our dog se")
    expect(bench(".proposal")).to_have_text("es the woman.")
    keyboard.press("Tab")
    expect(bench.page.get_by_label("Your translation")).to_have_value("Our dog sees ")
    bench.require_accessible()
    keyboard.press("End")
    expect(bench(".proposal")).to_have_text("")
    keyboard.press("Enter")
    expect(bench.translations).to_have_text("Our dog sees the woman.")
    expect(bench.button("Edit")).to_be_focused()


def test_controls_suit_a_finger(open_page, page_server):
    bench = open_page(page_server, "phone")
    bench.translate("Der Hund sieht die Frau.", "The dog sees the woman.")
    bench.word("dog").click()
    expect(bench("#ways button").first).to_be_visible()
    controls = bench("button:visible, select, summary:visible, .word").all()
    assert min(control.bounding_box()["height"] for control in controls) >= 40


def test_a_document_is_reviewed_and_downloaded(bench, write):
    source = write("# Der Hund läuft.\n\nDie **Katze** schläft. Der Hund läuft.\n", "a b.md")
    name, text = bench.downloaded(lambda: bench("#file").set_input_files(source))
    assert name == "a b_en.md" and text.startswith("# The dog runs.\n")
    bench.button("Review").click()
    expect(bench.translations).to_have_text(["The dog runs.", "The <g1>cat</g1> sleeps."])
    bench.edit(1, "A cat naps.")
    expect(bench.status).to_contain_text("must have just these tags")
    bench.page.get_by_label("Your translation").fill("A cat <g1>naps</g1>.")
    bench.page.keyboard.press("Enter")
    _, text = bench.downloaded(bench.button("Download").click)
    assert text == "# The dog runs.\n\nA cat **naps**. The dog runs.\n"
    bench.require_accessible()


def test_each_of_several_files_gets_its_own_answer(bench, write):
    expect(bench("#kinds")).to_contain_text("Up to 2 MB")
    script = """() => {
        const files = new DataTransfer();
        for (const name of ["a.txt", "b.md", "c.txt"])
            files.items.add(new File(["Der Hund"], name));
        const drop = new Event("drop", { bubbles: true, cancelable: true });
        document.body.dispatchEvent(Object.assign(drop, { dataTransfer: files }));
    }"""
    bench.page.evaluate(script)
    contents = {
        "empty.txt": b"",
        "big.txt": b"a " * 2_500_000,
        "old.txt": b"l\xe4uft",
        "a.pdf": b"a",
    }
    bench("#file").set_input_files([write(content, name) for name, content in contents.items()])
    expect(bench("#files li")).to_contain_text(
        [
            "saved as a_en.txt",
            "saved as b_en.md",
            "saved as c_en.txt",
            "empty.txt: the file is empty",
            "big.txt: it has 5 MB, and the limit is 2 MB",
            "old.txt: line 1: byte 0xe4 is not UTF-8; save the file as UTF-8",
            "a.pdf: this kind of file is not supported",
        ]
    )
    bench.require_accessible()


def test_no_edit_is_damaged_or_lost(bench):
    editor = bench.page.get_by_label("Your translation")
    bench.translate("Der Hund sieht %s. Die Katze schläft. Der Hund sieht %s.")
    expect(bench.translations.nth(2)).to_contain_text("dog")
    bench.edit(0, "A dog sees %d.")
    expect(bench.status).to_contain_text("must keep %s")
    editor.fill("A dog sees %1$s.")
    editor.press("Enter")
    expect(bench.button("Edit", 1)).to_be_focused()
    expect(editor).to_have_count(0)
    bench.translate("Der Mann sieht %s. Die Katze schläft. Der Hund sieht %s.")
    bench.button("My earlier version").click()
    expect(editor).to_have_value("A dog sees %1$s.")
    editor.fill("The ")
    editor.press("Tab")
    expect(editor).not_to_have_value("The ")
    editor.press("Control+z")
    assert "man" not in editor.input_value()


def test_a_glossary_with_an_empty_side_or_a_conflict_is_reported(bench, write):
    bench("#glossary-file").set_input_files(write("Hund\tpug\nKatze\t\task\n", "a.tsv"))
    expect(bench.status).to_contain_text("line 2: a side is empty")
    bench("#glossary-file").set_input_files(write("Frau\tlady\nFrau\twife\n", "b.tsv"))
    expect(bench.status).to_contain_text("two translations for “Frau”")
