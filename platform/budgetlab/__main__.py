from budgetlab.cli import main

main(prog_name="budgetlab")
