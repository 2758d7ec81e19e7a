"""The methods: a Trial goes in, and a frozen result comes out."""
