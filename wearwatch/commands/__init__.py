"""One module for each command, named after it. Its `command` holds the options, and prints the result.

A command imports numpy, pydantic and the agent inside its function, never at the top of its module. So its `--help`
is quick, and works where only the agent's packages are installed.
"""

TASKS = {
    "Get started": {
        "demo": "Watch a simulated plant and the real agent.",
        "setup": "Turn an export of work orders into a plant that is ready to run.",
        "init": "Write a model, its table and a site to start from.",
    },
    "Learn from your records": {
        "fit": "Estimate a model from a history.",
        "backtest": "See how a table would have done on a history.",
        "forecast": "Give each unit's remaining life.",
    },
    "Make and study a table": {
        "compile": "Turn models into tables of optimal thresholds.",
        "show": "Explain a table, in words and as a grid.",
        "decide": "Look up one state in a table.",
        "evaluate": "Compare the table with the usual rules.",
        "sweep": "See how thresholds and cost move with one key.",
    },
    "Connect a site": {
        "listen": "List what is on a broker.",
        "probe": "Say what one message would mean.",
        "check": "Validate a site, and test its broker and sensors.",
        "simulate": "Play a site's devices and crews.",
    },
    "Run the agent": {
        "run": "Run the agent.",
        "reload": "Have the running agent read its site again.",
        "status": "Show what the running agent knows and is doing.",
        "history": "Print the agent's journal.",
        "report": "Write one page for a manager.",
    },
    "Answer and correct the agent": {
        "ack": "Answer an order, or report work that nobody ordered.",
        "set": "Correct a count of failures, an age or a queue.",
        "pause": "Count and order nothing for an asset.",
        "resume": "End an asset's pause.",
    },
}
"""The commands by task, each with its line in `wearwatch --help`. That page imports none of them."""
