from setuptools import find_packages, setup

setup(
    name="limbfuse",
    version="0.1.0",
    python_requires=">=3.10",
    package_dir={"": "src"},
    packages=find_packages("src"),
    entry_points={"console_scripts": ["limbfuse = limbfuse_cli.main:main"]},
)
