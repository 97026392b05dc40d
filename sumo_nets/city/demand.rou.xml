<routes>
    <flow id="west-east" from="west-A2" to="D2-east" begin="0" end="1200" period="exp(0.4333)" departLane="best" departSpeed="max"/>
    <flow id="east-west" from="east-D2" to="A2-west" begin="0" end="1200" period="exp(0.1667)" departLane="best" departSpeed="max"/>
    <flow id="south-north" from="south-B1" to="C3-north" begin="0" end="1200" period="exp(0.0917)" departLane="best" departSpeed="max"/>
    <flow id="north-south" from="north-C3" to="B1-south" begin="0" end="1200" period="exp(0.0750)" departLane="best" departSpeed="max"/>
    <flow id="west-north" from="west-A2" to="C3-north" begin="0" end="1200" period="exp(0.0583)" departLane="best" departSpeed="max"/>
    <flow id="south-east" from="south-B1" to="D2-east" begin="0" end="1200" period="exp(0.0583)" departLane="best" departSpeed="max"/>
</routes>
