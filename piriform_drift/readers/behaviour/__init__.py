"""Turn an animal's behaviour and its recorded activity into responses by place."""
