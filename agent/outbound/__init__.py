"""The edge to other systems and to people: webhooks and notifications, with the links in them."""
